//go:build !linux

package pipeline

func adviseHugePages(int) {}
