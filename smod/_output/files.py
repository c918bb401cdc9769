"""Moved to `smod._files`."""

from smod._files import check_writable, write_atomically

__all__ = ["check_writable", "write_atomically"]
