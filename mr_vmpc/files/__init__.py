"""Files as people save them: text in any Unicode encoding, YAML, CSV, and atomic writes."""

from mr_vmpc.files.text import read_text
from mr_vmpc.files.writing import write_atomically

__all__ = ["read_text", "write_atomically"]
