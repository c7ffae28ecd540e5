package machine

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"strings"
)

// MemoryMB is the memory of the machine, or of the process's control group if
// that is less. It is math.MaxInt where the system does not tell as Linux does.
func MemoryMB() int { return memoryMB(os.DirFS("/")) }

func memoryMB(root fs.FS) int {
	least := int64(math.MaxInt)
	// after returns what follows a label in a file. Both may be missing.
	after := func(file, label string) string {
		text, _ := fs.ReadFile(root, file)
		_, rest, _ := strings.Cut(string(text), label)
		line, _, _ := strings.Cut(rest, "\n")
		return line
	}
	lower := func(number string, perMegabyte int64) {
		var amount int64
		if _, err := fmt.Sscan(number, &amount); err == nil {
			least = min(least, amount/perMegabyte)
		}
	}
	lower(after("proc/meminfo", "MemTotal:"), 1<<10)
	lower(after("sys/fs/cgroup/memory/memory.limit_in_bytes", ""), 1<<20)
	for group := path.Clean("/" + after("proc/self/cgroup", "0::")); ; group = path.Dir(group) {
		lower(after(path.Join("sys/fs/cgroup", group, "memory.max"), ""), 1<<20)
		if group == "/" {
			return int(least)
		}
	}
}
