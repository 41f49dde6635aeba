"""The chapters. Each is a generator of blocks that starts with a `Heading`; a document is chapters chained together."""
