"""Contracts say what they pay, and know no model."""
