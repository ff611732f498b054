module_name: hamadapt
parameters:
  - group: hamadapt
    definitions:
      HAM_ADAPT:
        description:
          short: Adapt to disturbances
          long: If this is off, the estimate of the disturbance is frozen.
        type: boolean
        default: true
      HAM_ACCEL:
        description:
          short: Use the accelerometer in the estimate of the force
        type: boolean
        default: false
      HAM_K_POS:
        description:
          short: Factor on the exported position gains
        type: float
        default: 1.0
        min: 0.25
        max: 4.0
        decimal: 2
      HAM_K_VEL:
        description:
          short: Factor on the exported velocity gains
        type: float
        default: 1.0
        min: 0.25
        max: 4.0
        decimal: 2
      HAM_K_ATT:
        description:
          short: Factor on the exported attitude gains
        type: float
        default: 1.0
        min: 0.25
        max: 4.0
        decimal: 2
      HAM_K_RATE:
        description:
          short: Factor on the exported rate gains, with the motors' output
        type: float
        default: 1.0
        min: 0.25
        max: 4.0
        decimal: 2
      HAM_K_ADAPT:
        description:
          short: Factor on the exported rates of adaptation
        type: float
        default: 1.0
        min: 0.25
        max: 4.0
        decimal: 2
