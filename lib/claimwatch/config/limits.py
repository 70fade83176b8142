"""Sizes past which claimwatch refuses at once. Each is well above real use."""

CONFIG_BYTES = 1_000_000
CONFIG_DEPTH = 20
CONFIG_VALUES = 100_000
PERIODS = 720
SEGMENTS = 5_000
JOINT_STATES = 2_048
CATEGORIES = 100_000
