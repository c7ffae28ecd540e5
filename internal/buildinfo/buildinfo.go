// Package buildinfo says which version of MiB is running.
package buildinfo

import (
	"cmp"
	"runtime/debug"
	"sync"
)

const modulePath = "github.com/mibft/mib"

// Stamp is the version that a release gave the mib command. It is set before main runs.
var Stamp string

// Version is the stamp, or else the module's version, also in a program that embeds MiB.
func Version() string { return cmp.Or(Stamp, moduleVersion(), "(devel)") }

var moduleVersion = sync.OnceValue(func() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	for _, module := range append(info.Deps, &info.Main) {
		if module.Path == modulePath {
			return cmp.Or(module.Replace, module).Version
		}
	}
	return ""
})
