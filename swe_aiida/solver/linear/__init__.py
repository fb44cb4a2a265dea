"""The response to a weak field, without steps in time: Kubo's sum, Lanczos and Davidson."""
