//go:build unix && !linux

package window

func adviseHugePages([]byte) {}
