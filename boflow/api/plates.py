"""A plate's map in words, as its worksheet has it. This loads openpyxl."""

from bo_campaign.lab.worksheets import map_text, setting_lines

__all__ = ["map_text", "setting_lines"]
