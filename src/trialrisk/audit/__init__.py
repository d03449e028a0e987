"""The audit trail: manifest, provenance, verification, archives, comparison and double programming."""
