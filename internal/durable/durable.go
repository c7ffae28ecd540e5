// Package durable changes small files so that a crash leaves the old or the new.
package durable

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
)

// DraftSuffix marks a file that Replace has not finished.
const DraftSuffix = ".new"

// Replace writes a file all at once, and syncs it and its folder.
func Replace(path string, data []byte, mode fs.FileMode) error {
	file, err := os.OpenFile(path+DraftSuffix, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	if err := cmp.Or(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(path+DraftSuffix, path); err != nil {
		return err
	}
	return SyncFolder(filepath.Dir(path))
}

// SyncFolder makes the names in a folder durable.
func SyncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil // it cannot sync a folder
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return cmp.Or(folder.Sync(), folder.Close())
}
