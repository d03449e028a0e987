"""The typed, validated plan."""
