package keys

import (
	"crypto/ed25519"
	"fmt"
	"strconv"
	"strings"

	"github.com/zeebo/blake3"

	"github.com/mibft/mib/internal/secretfile"
)

const (
	fileMagic   = "mib-secret-key"
	fileVersion = 1
	maxFileSize = secretfile.MaxSize
)

// WriteSecret stores s in a new file that only its owner can read, and syncs
// it. It never overwrites.
func WriteSecret(path string, s *Secret) error {
	if len(s.Signing) != ed25519.PrivateKeySize || s.Replica < 0 || s.Replica >= maxReplicas {
		return fmt.Errorf("write key file %s: the keys did not come from the dealer", path)
	}
	return secretfile.Write(path, formatSecret(s))
}

// ReadSecret reads a key file. It refuses one that other users can access.
// Public.Owns says whether the keys belong to a cluster.
func ReadSecret(path string) (*Secret, error) {
	data, err := secretfile.Read(path, "copy it from the folder that mib init wrote for this replica")
	if err != nil {
		return nil, err
	}
	s, err := parseSecret(data)
	if err != nil {
		return nil, fmt.Errorf("key file %s %w", path, err)
	}
	return s, nil
}

func formatSecret(s *Secret) []byte {
	body := secretBody(s)
	return fmt.Appendf(body, "checksum %x\n", blake3.Sum256(body))
}

func secretBody(s *Secret) []byte {
	return fmt.Appendf(nil, "%s %d\nreplica %d\nsigning %x\ndecryption %x\ncoin %x\n",
		fileMagic, fileVersion, s.Replica, s.Signing.Seed(), s.Decryption, s.Coin)
}

func corrupt(cause string) error {
	return fmt.Errorf("is corrupt: %s; restore it from a backup", cause)
}

// parseSecret ignores the kind of white space, which copying may change. Its
// errors complete a sentence about the file and never quote the content.
func parseSecret(data []byte) (*Secret, error) {
	if len(data) > maxFileSize {
		return nil, corrupt(fmt.Sprintf("it is larger than %d bytes", maxFileSize))
	}
	words := strings.Fields(strings.TrimPrefix(string(data), "\ufeff"))
	if len(words) < 2 || words[0] != fileMagic {
		return nil, corrupt("it does not start with " + fileMagic)
	}
	version, err := strconv.ParseUint(words[1], 10, 32)
	if err != nil || version == 0 {
		return nil, corrupt("it has no format version")
	}
	if version > fileVersion {
		return nil, fmt.Errorf("has format version %d, newer than version %d that this program reads; upgrade mib", version, fileVersion)
	}
	return parseFields(words[2:])
}

func parseFields(words []string) (*Secret, error) {
	if len(words) != 10 || words[0] != "replica" {
		return nil, corrupt("it has missing or extra lines")
	}
	replica, err := strconv.ParseUint(words[1], 10, 16)
	if err != nil || replica >= maxReplicas {
		return nil, corrupt("its replica number is invalid")
	}
	var values [4][32]byte
	for i, name := range []string{"signing", "decryption", "coin", "checksum"} {
		if words[2+2*i] != name {
			return nil, corrupt("its " + name + " line is missing")
		}
		if values[i], err = parseHex(words[3+2*i]); err != nil {
			return nil, corrupt("its " + name + " value " + err.Error())
		}
	}
	s := &Secret{Replica: int(replica), Signing: ed25519.NewKeyFromSeed(values[0][:]), Decryption: values[1], Coin: values[2]}
	if blake3.Sum256(secretBody(s)) != values[3] {
		return nil, corrupt("its checksum does not match")
	}
	return s, nil
}
