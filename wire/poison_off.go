//go:build !mibpoison

package wire

func poison(*Buffer) bool { return false }
