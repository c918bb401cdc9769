"""The same process over exact symbols."""
