"""The plain data that packages share: what identifies a result, and the records of requested and finished work."""
