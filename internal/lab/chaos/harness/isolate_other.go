//go:build !linux

package harness

import (
	"context"
	"errors"
)

var errNoNamespaces = errors.New("network and disk faults need Linux: give --loopback to leave them out")

// Isolate needs Linux.
func Isolate(context.Context, string, []string) error { return errNoNamespaces }

// Isolated is false without Isolate.
func Isolated() (dir string, ok bool) { return "", false }

// MountMemory needs Linux.
func MountMemory(string, int64) error { return errNoNamespaces }

// Resize needs Linux.
func Resize(string, int64) error { return errNoNamespaces }
