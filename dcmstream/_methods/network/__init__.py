"""One model of all the channels of a window: sparse delayed links, seen through electrodes."""
