"""What every part of the core needs: commands, the open hours and each hour's rules."""
