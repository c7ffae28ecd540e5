package setup

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/mibft/mib/internal/config"
)

const (
	gitIgnore   = ".gitignore"
	ignoreToken = "# The client API's token is a secret.\n/" + config.TokenFile + "\n"
)

// ignoreFolder goes into a folder of secrets, and so follows it when it is moved.
var ignoreFolder = file{gitIgnore, []byte("# This folder holds secret keys.\n*\n"), 0o644}

// keepTokenFromGit adds the token to the .gitignore that dir has, or else
// returns one to write there.
func keepTokenFromGit(dir string) ([]file, error) {
	path := filepath.Join(dir, gitIgnore)
	present, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return []file{{gitIgnore, []byte(ignoreToken), 0o644}}, nil
	}
	if err != nil || bytes.Contains(present, []byte(ignoreToken)) {
		return nil, err
	}
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return nil, err
	}
	_, err = out.WriteString("\n" + ignoreToken)
	return nil, cmp.Or(err, out.Close())
}
