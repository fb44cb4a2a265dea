# Each step takes its settings from its own protocol of the same name.
default_protocol: balanced
default_inputs: {}
protocols:
  fast:
    description: A preview in minutes on a laptop, with HSE06.
  balanced:
    description: Converged enough for most uses; hours on a workstation.
  stringent:
    description: For publication; needs a cluster.
