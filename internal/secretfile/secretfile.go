// Package secretfile writes and reads the small files that hold a replica's keys.
package secretfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mibft/mib/internal/durable"
)

// MaxSize is above the length of any key file.
const MaxSize = 4096

// Write stores data in a new file that only its owner can read, and syncs it.
// It never overwrites.
func Write(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("key file %s is never overwritten; choose another folder: %w", path, fs.ErrExist)
	}
	if err != nil {
		return fmt.Errorf("create key file: %w", err)
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close(), durable.SyncFolder(filepath.Dir(path))); err != nil {
		return fmt.Errorf("write key file: %w", errors.Join(err, os.Remove(path)))
	}
	return nil
}

// Read returns at most MaxSize+1 bytes of a file that other users cannot access,
// except that a group of this process may read it. The remedy is for a missing file.
func Read(path, remedy string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("key file %s is missing; %s (%w)", path, remedy, fs.ErrNotExist)
	case err != nil:
		return nil, fmt.Errorf("read key file: %w", err)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("key file %s is not a regular file", path)
	case !isPrivate(info):
		return nil, fmt.Errorf("key file %s is open to other users (mode %04o), and only a group of this process may also read it; run: chmod 600 %s", path, info.Mode().Perm(), path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("read key file: %w", err)
	}
	data, err := io.ReadAll(io.LimitReader(file, MaxSize+1))
	if err = errors.Join(err, file.Close()); err != nil {
		return nil, fmt.Errorf("read key file: %w", err)
	}
	return data, nil
}
