"""One file per way of choosing a batch. `bo_core.catalogue` lists them."""
