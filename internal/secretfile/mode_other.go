//go:build !unix

package secretfile

import "io/fs"

// isPrivate cannot tell from a mode here.
func isPrivate(fs.FileInfo) bool { return true }
