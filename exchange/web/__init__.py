"""The web page's files, and the document that describes the protocol."""
