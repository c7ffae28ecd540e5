// Package tutorial has no code. Its test types docs/tutorial.md into a shell.
package tutorial
