//go:build !unix

package machine

func descriptorLimit() int { return unlimited }
