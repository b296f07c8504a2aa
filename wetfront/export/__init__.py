"""Exports for other tools: ParaView, GIS programs and pyGIMLi."""
