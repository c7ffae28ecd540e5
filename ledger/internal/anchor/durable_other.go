//go:build !linux

package anchor

import "errors"

func writeDurably(uintptr, string, []byte, int64) error { return errors.ErrUnsupported }
