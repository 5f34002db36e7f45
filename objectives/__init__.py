"""What gets evaluated: functions, commands, tables and built-in problems."""
