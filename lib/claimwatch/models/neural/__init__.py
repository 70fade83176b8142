"""The networks. Only `deep_triangle`, `ppci_residual` and `seeding` import PyTorch."""
