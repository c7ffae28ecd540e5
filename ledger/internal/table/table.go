// Package table copies what is readable of a damaged Pebble table.
package table

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/objstorage/objstorageprovider"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Loss says which keys a salvage left out.
type Loss struct {
	Any bool
	// The nearest keys that were kept; nil if the loss reaches that end of the table.
	After, Before []byte
}

// Salvage writes a table that can take the damaged one's place while Pebble is
// closed: it has the same size, sequence numbers and range deletions, and every
// key but those from the first unreadable block to the last. It fails if the
// table's own structure is damaged.
func Salvage(disk vfs.FS, from, to string, options *pebble.Options) (loss Loss, err error) {
	options = options.Clone()
	options.EnsureDefaults()
	reader, size, err := openTable(disk, from, options)
	if err != nil {
		return loss, err
	}
	defer func() { err = errors.Join(err, reader.Close()) }()
	format, err := reader.TableFormat()
	if err != nil {
		return loss, err
	}
	file, err := disk.Create(to, vfs.WriteCategoryUnspecified)
	if err != nil {
		return loss, err
	}
	writer := sstable.NewRawWriter(objstorageprovider.NewFileWritable(file), options.MakeWriterOptions(0, format))
	if loss, err = copyKeys(writer, reader); err == nil {
		err = copyDeletions(writer, reader)
	}
	if err := errors.Join(err, writer.Close()); err != nil {
		return loss, err
	}
	return loss, stretch(disk, to, size, int64(format.FooterSize()))
}

func openTable(disk vfs.FS, path string, options *pebble.Options) (*sstable.Reader, int64, error) {
	file, err := disk.Open(path)
	if err != nil {
		return nil, 0, err
	}
	readable, err := sstable.NewSimpleReadable(file)
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	reader, err := sstable.NewReader(context.Background(), readable, options.MakeReaderOptions())
	if err != nil {
		return nil, 0, errors.Join(err, readable.Close())
	}
	return reader, readable.Size(), nil
}

func copyKeys(to sstable.RawWriter, from *sstable.Reader) (loss Loss, err error) {
	if loss.After, loss.Any, err = copyUntilDamage(to, from, nil); err != nil || !loss.Any {
		return loss, err
	}
	it, err := newIter(from)
	if err != nil {
		return loss, err
	}
	for kv := it.Last(); kv != nil && bytes.Compare(kv.K.UserKey, loss.After) > 0; kv = it.Prev() {
		loss.Before = append(loss.Before[:0], kv.K.UserKey...)
	}
	_ = it.Close() // it reports the damage
	if loss.Before == nil {
		return loss, nil
	}
	_, damaged, err := copyUntilDamage(to, from, loss.Before)
	if damaged {
		return loss, errors.New("a block that was readable a moment ago is not")
	}
	return loss, err
}

func newIter(from *sstable.Reader) (sstable.Iterator, error) {
	return from.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
}

// copyUntilDamage copies from a key, or the start if that is nil, and returns the last key copied.
func copyUntilDamage(to sstable.RawWriter, from *sstable.Reader, start []byte) (last []byte, damaged bool, err error) {
	it, err := newIter(from)
	if err != nil {
		return nil, false, err
	}
	defer func() { _ = it.Close() }() // it repeats Error
	for kv := it.SeekGE(start, 0); kv != nil; kv = it.Next() {
		value, _, err := kv.Value(nil)
		if err == nil {
			err = to.Add(kv.K, value, false)
		}
		if err != nil {
			return nil, false, err
		}
		last = append(last[:0], kv.K.UserKey...)
	}
	if err := it.Error(); !pebble.IsCorruptionError(err) {
		return last, false, err
	}
	return last, true, nil
}

func copyDeletions(to sstable.RawWriter, from *sstable.Reader) error {
	it, err := from.NewRawRangeDelIter(context.Background(), sstable.NoFragmentTransforms, sstable.NoReadEnv)
	if err != nil || it == nil {
		return err
	}
	defer it.Close()
	span, err := it.First()
	for ; span != nil && err == nil; span, err = it.Next() {
		if err := to.EncodeSpan(span.Clone()); err != nil {
			return err
		}
	}
	return err
}

// stretch gives a table the size that Pebble's manifest has for it. A table is
// read from its footer, which points into the file from its start.
func stretch(disk vfs.FS, path string, size, footerSize int64) (err error) {
	file, err := disk.OpenReadWrite(path, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Size() > size {
		return fmt.Errorf("what is left takes %d bytes, and the table has %d", info.Size(), size)
	}
	footer := make([]byte, footerSize)
	if _, err := file.ReadAt(footer, info.Size()-footerSize); err != nil {
		return err
	}
	if _, err := file.WriteAt(footer, size-footerSize); err != nil {
		return err
	}
	return file.Sync()
}
