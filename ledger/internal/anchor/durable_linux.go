package anchor

import (
	"errors"
	"io"
	"io/fs"

	"golang.org/x/sys/unix"
)

func writeDurably(fd uintptr, path string, data []byte, offset int64) error {
	for len(data) > 0 {
		n, err := unix.Pwritev2(int(fd), [][]byte{data}, offset, unix.RWF_DSYNC)
		switch {
		case errors.Is(err, unix.EINTR):
			continue
		case errors.Is(err, unix.EPERM): // how some sandboxes refuse a call that they do not know
			return errors.ErrUnsupported
		case err != nil:
			return &fs.PathError{Op: "write", Path: path, Err: err}
		case n == 0:
			return &fs.PathError{Op: "write", Path: path, Err: io.ErrShortWrite}
		}
		data, offset = data[n:], offset+int64(n)
	}
	return nil
}
