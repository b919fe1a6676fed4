"""What a reader of EEG needs: pages of traces, and findings in words."""
