"""The one closed loop: any law, on the plant as the user wrote it, under a scenario. It needs only a `Spec`."""
