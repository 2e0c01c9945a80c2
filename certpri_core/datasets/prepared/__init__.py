"""The files that a prepared dataset keeps on disk, and the base class that reads them."""
