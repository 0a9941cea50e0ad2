"""Reads Modbus devices, over any link. No request that writes can be built here."""
