package keys

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestKeyFile(t *testing.T) {
	_, secrets := deal(t, 4, 1, 0)
	path := filepath.Join(t.TempDir(), "secret.key")
	_, err := ReadSecret(path)
	wantError(t, err, path+" is missing")
	_, err = ReadSecret(filepath.Dir(path))
	wantError(t, err, "not a regular file")
	wantError(t, WriteSecret(path, &Secret{}), "dealer")

	if err := WriteSecret(path, secrets[3]); err != nil {
		t.Fatal(err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the mode is not 0600 (%v)", err)
	}
	if err := WriteSecret(path, secrets[0]); !errors.Is(err, fs.ErrExist) {
		t.Errorf("overwriting gave %v", err)
	}
	if got, err := ReadSecret(path); err != nil || !reflect.DeepEqual(got, secrets[3]) {
		t.Errorf("the keys changed (%v)", err)
	}
	if err := errors.Join(os.Chown(path, -1, os.Getegid()), os.Chmod(path, 0o440)); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadSecret(path); err != nil {
		t.Errorf("mounted as by Kubernetes: %v", err)
	}
	if err := os.Chmod(path, 0o644); err != nil {
		t.Fatal(err)
	}
	_, err = ReadSecret(path)
	wantError(t, err, "chmod 600")
}

func TestDamagedKeyFileIsRefusedWithoutQuotingIt(t *testing.T) {
	_, secrets := deal(t, 4, 1, 0)
	good := formatSecret(secrets[1])
	for i := range len(good) - 1 {
		changed := bytes.Clone(good)
		changed[i] ^= 1
		if good[i] == '\n' {
			changed[i] = '0' // other white space would be harmless
		}
		for _, data := range [][]byte{changed, good[:i]} {
			_, err := parseSecret(data)
			wantError(t, err, "corrupt")
			for word := range strings.FieldsSeq(string(data)) {
				if err != nil && len(word) > 20 && strings.Contains(err.Error(), word[:8]) {
					t.Fatalf("the error quotes a key: %v", err)
				}
			}
		}
	}
	_, err := parseSecret(bytes.Replace(good, []byte("key 1"), []byte("key 2"), 1))
	wantError(t, err, "format version 2")
	_, err = parseSecret(append(good, bytes.Repeat([]byte(" "), maxFileSize)...))
	wantError(t, err, "larger than")
}

func TestKeyFileSurvivesAnEditor(t *testing.T) {
	_, secrets := deal(t, 4, 1, 0)
	text := "\ufeff" + strings.ReplaceAll(strings.TrimSpace(string(formatSecret(secrets[1]))), "\n", "\r\n\r\n")
	if got, err := parseSecret([]byte(text)); err != nil || !reflect.DeepEqual(got, secrets[1]) {
		t.Errorf("the keys changed (%v)", err)
	}
}

func FuzzParseSecret(f *testing.F) {
	_, secrets := deal(f, 4, 1, 0)
	f.Add(formatSecret(secrets[1]))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, err := parseSecret(data); err == nil && !reflect.DeepEqual(got, secrets[1]) {
			t.Error("a damaged file gave other keys")
		}
	})
}
