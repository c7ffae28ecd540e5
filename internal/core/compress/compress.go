// Package compress shrinks a proposal's batch with zstd before it is encrypted.
//
// Whether a value expands, and to what, decides the content of a block, so every
// replica must come to the same verdict on any bytes that a faulty proposer may
// send. Expand therefore admits one narrow shape of frame, and CheckLibrary
// holds the decoder to the version whose verdicts the tests have recorded.
package compress

import (
	"bytes"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/mibft/mib/wire"
)

const (
	libraryPath    = "github.com/klauspost/compress"
	libraryVersion = "v1.20.2"

	// A batch is sent as it is unless it has leastBytes and shrinks by an eighth.
	leastBytes = 64
	// The start of a large batch shows whether the rest is worth trying.
	sampleBytes = 16 << 10
	windowBytes = 256 << 10

	// Each block may bring tables of its own, which take far longer to build than
	// to send. So a frame has a block for every so many bytes at most, and one more.
	bytesPerBlock   = 32 << 10
	blockHeaderSize = 3
)

// No batch starts like a frame, since no transaction is as long as that would say.
var magic = []byte{0x28, 0xb5, 0x2f, 0xfd}

// ErrMalformed is wrapped by the errors of Expand.
var ErrMalformed = errors.New("malformed compressed batch")

// Both are safe for concurrent use, and start no goroutine for what is asked of them here.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		return must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(windowBytes),
			zstd.WithSingleSegment(true), zstd.WithEncoderCRC(false), zstd.WithLowerEncoderMem(true)))
	})
	decoder = sync.OnceValue(func() *zstd.Decoder {
		return must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true)))
	})
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err) // the options are constants
	}
	return value
}

// CheckLibrary refuses a program that was built with another version of zstd,
// as one that embeds a replica may be.
var CheckLibrary = sync.OnceValue(func() error {
	info, _ := debug.ReadBuildInfo()
	return checkLibrary(info)
})

func checkLibrary(info *debug.BuildInfo) error {
	if info == nil {
		return nil
	}
	for _, module := range info.Deps {
		if module.Path != libraryPath {
			continue
		}
		if module.Replace != nil {
			module = module.Replace
		}
		if module.Version != libraryVersion {
			return fmt.Errorf("the cluster uses compression, which every replica must decode alike, but this program was built with %s %s: "+
				"add \"replace %[1]s => %[1]s %[3]s\" to its go.mod", libraryPath, module.Version, libraryVersion)
		}
	}
	return nil
}

// Shrink takes over a batch, and returns it or a frame that is smaller.
func Shrink(batch *wire.Buffer) *wire.Buffer {
	size := len(batch.B)
	if size < leastBytes {
		return batch
	}
	frame := wire.GetBuffer(encoder().MaxEncodedSize(size))
	pays := func(part []byte) bool {
		frame.B = encoder().EncodeAll(part, frame.B[:0])
		return len(frame.B) <= len(part)-len(part)/8
	}
	if size > 4*sampleBytes && !pays(batch.B[:sampleBytes]) || !pays(batch.B) {
		frame.Release()
		return batch
	}
	// Should a later encoder make frames that Expand refuses, they must cost no transaction.
	if _, err := expandedSize(frame.B, size); err != nil {
		frame.Release()
		return batch
	}
	batch.Release()
	return frame
}

// Expand takes over what Shrink returned, or any other bytes, and returns the
// batch. It allocates for no more than limit bytes and one block.
func Expand(value *wire.Buffer, limit int) (*wire.Buffer, error) {
	if !bytes.HasPrefix(value.B, magic) {
		return value, nil
	}
	defer value.Release()
	size, err := expandedSize(value.B, limit)
	if err != nil {
		return nil, err
	}
	// The decoder chooses its paths by the room that it has, so that must not depend on the pool.
	batch := wire.GetBuffer(size)
	expanded, err := decoder().DecodeAll(value.B, batch.B[:0:size])
	if err != nil || len(expanded) != size {
		batch.Release()
		return nil, errors.Join(ErrMalformed, err)
	}
	if &expanded[0] != &batch.B[0] {
		copy(batch.B, expanded)
	}
	return batch, nil
}

// expandedSize checks that a value is exactly one frame that states its size,
// and has no dictionary, no checksum and few blocks.
func expandedSize(frame []byte, limit int) (int, error) {
	var h zstd.Header
	rest, err := h.DecodeAndStrip(frame)
	if err != nil || !h.SingleSegment || h.HasCheckSum || h.DictionaryID != 0 || h.FrameContentSize == 0 || h.FrameContentSize > uint64(limit) {
		return 0, fmt.Errorf("%w: its header", ErrMalformed)
	}
	size := int(h.FrameContentSize)
	for blocks := size/bytesPerBlock + 1; blocks > 0 && len(rest) >= blockHeaderSize; blocks-- {
		const repeatedByte = 1
		header := int(rest[0]) | int(rest[1])<<8 | int(rest[2])<<16
		last, kind, length := header&1 == 1, header>>1&3, header>>3
		if kind == repeatedByte {
			length = 1
		}
		if rest = rest[blockHeaderSize:]; last && length == len(rest) {
			return size, nil
		} else if last || length > len(rest) {
			break
		}
		rest = rest[length:]
	}
	return 0, fmt.Errorf("%w: its blocks", ErrMalformed)
}
