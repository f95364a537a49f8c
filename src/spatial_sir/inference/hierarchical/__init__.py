"""The paper's posterior (Section 3.4) and its fit (Appendix D)."""
