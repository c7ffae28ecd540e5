package lanehash

import (
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"testing"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/ablation"
)

const testContext = "lanehash test"

func randomBytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func keyedReference(t testing.TB, data []byte) [32]byte {
	var key [32]byte
	blake3.DeriveKey(testContext, nil, key[:])
	h, err := blake3.NewKeyed(key[:])
	if err != nil {
		t.Fatal(err)
	}
	_, _ = h.Write(data)
	return [32]byte(h.Sum(nil))
}

func checkSum(t testing.TB, messages ...[]byte) {
	t.Helper()
	want := make([][32]byte, len(messages)+1) // the last must stay untouched
	for i, message := range messages {
		want[i] = blake3.Sum256(message)
	}
	for _, path := range Paths() {
		got := make([][32]byte, len(want))
		path.Sum(got, messages)
		for i := range want {
			if got[i] != want[i] {
				t.Fatalf("%v: hash %d of %d is %x, want %x", path, i, len(messages), got[i], want[i])
			}
		}
	}
}

func checkKeyed(t testing.TB, data []byte) {
	t.Helper()
	want := keyedReference(t, data)
	for _, path := range Paths() {
		if got := path.NewKey(testContext).Sum(data); got != want {
			t.Fatalf("%v: keyed hash of %d bytes is %x, want %x", path, len(data), got, want)
		}
	}
}

func checkPairs(t testing.TB, src [][32]byte) {
	t.Helper()
	want := make([][32]byte, len(src)/2)
	for i := range want {
		want[i] = keyedReference(t, slices.Concat(src[2*i][:], src[2*i+1][:]))
	}
	for _, path := range Paths() {
		key := path.NewKey(testContext)
		apart, inPlace := make([][32]byte, len(want)), slices.Clone(src)
		key.Pairs(apart, src)
		key.Pairs(inPlace, inPlace)
		if !slices.Equal(apart, want) || !slices.Equal(inPlace, slices.Concat(want, src[len(want):])) {
			t.Fatalf("%v: wrong pairs of %d hashes", path, len(src))
		}
		if len(want) > 0 && key.Pair(src[0], src[1]) != want[0] {
			t.Fatalf("%v: wrong single pair", path)
		}
	}
}

func hashesOf(data []byte) (hashes [][32]byte) {
	for ; len(data) >= 32; data = data[32:] {
		hashes = append(hashes, [32]byte(data))
	}
	return hashes
}

func TestEveryShortLength(t *testing.T) {
	t.Log("paths:", Paths())
	data := randomBytes(1, 2*chunkSize+2*blockSize)
	checkSum(t)
	checkSum(t, nil)
	for n := range len(data) {
		checkSum(t, data[:n])
		checkKeyed(t, data[:n])
	}
}

func TestMixedBatches(t *testing.T) {
	data := randomBytes(2, 1<<16)
	random := rand.New(rand.NewPCG(2, 2))
	for range 400 {
		shortest, spread := random.IntN(300), 1+random.IntN(1<<random.IntN(15))
		messages := make([][]byte, random.IntN(100))
		for i := range messages {
			messages[i] = data[random.IntN(1<<15):][:shortest+random.IntN(spread)]
		}
		checkSum(t, messages...)
	}
}

func TestBatchesOfSeveralChunksEach(t *testing.T) {
	data := randomBytes(7, (fewChunks+3)*chunkSize)
	for chunks := 2; chunks <= fewChunks+1; chunks++ {
		var messages [][]byte
		for i := range 2*maxLanes + 1 {
			messages = append(messages, data[i:][:chunks*chunkSize-i*33%chunkSize])
			checkSum(t, messages...)
		}
	}
}

func TestLongInputs(t *testing.T) {
	data := randomBytes(3, 1026*chunkSize)
	counts := []int{127, 128, 129, 130, 255, 256, 257, 384, 385, 513, 1024, 1025}
	for chunks := 1; chunks <= 70; chunks++ {
		counts = append(counts, chunks)
	}
	for _, chunks := range counts {
		for _, extra := range []int{-1, 0, 1, blockSize} {
			checkSum(t, data[:chunks*chunkSize+extra])
			checkKeyed(t, data[:chunks*chunkSize+extra])
		}
	}
}

func TestPairs(t *testing.T) {
	hashes := hashesOf(randomBytes(4, 100*32))
	for n := range len(hashes) {
		checkPairs(t, hashes[:n])
	}
}

func TestNoAllocationEvenForInputsOnTheStack(t *testing.T) {
	for _, path := range Paths() {
		key := path.NewKey(testContext)
		allocations := testing.AllocsPerRun(10, func() {
			var data [3000]byte
			var hashes [40][32]byte
			path.Sum(hashes[:], [][]byte{data[:250], data[:]})
			key.Pairs(hashes[:], hashes[:])
			key.Pair(key.Sum(data[:]), key.Sum(data[:9]))
		})
		if allocations != 0 {
			t.Errorf("%v: %v allocations", path, allocations)
		}
	}
}

func TestAblationSelectsThePortablePath(t *testing.T) {
	paths := Paths()
	want := paths[len(paths)-1]
	if os.Getenv(ablation.Variable) == "simd" {
		want = portable
	} else {
		child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		child.Env = append(os.Environ(), ablation.Variable+"=simd")
		if output, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
	}
	if selected != want && (want == portable || !ablation.Off(ablation.SIMD)) {
		t.Fatalf("selected %v, want %v", selected, want)
	}
}

// FuzzPathsAgree cuts data into messages of the lengths that cuts gives.
func FuzzPathsAgree(f *testing.F) {
	f.Add([]byte{}, []byte{0})
	f.Add(randomBytes(5, 5000), []byte{0, 1, 63, 64, 65, 250, 255, 128, 7, 9, 200, 3, 3, 3, 90, 17, 44})
	f.Fuzz(func(t *testing.T, data, cuts []byte) {
		messages := [][]byte{data}
		for i, cut := range cuts {
			start := min(i, len(data))
			messages = append(messages, data[start:min(start+int(cut)<<(i%5), len(data))])
		}
		checkSum(t, messages...)
		checkKeyed(t, data)
		checkPairs(t, hashesOf(data))
	})
}
