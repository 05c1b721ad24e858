"""The result tables of the MOMBI-II and iMOACOR papers, run again through the public API."""
