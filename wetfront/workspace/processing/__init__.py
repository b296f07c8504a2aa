"""What the Process view of the page needs: its forms, its pictures, and its run over all files."""
