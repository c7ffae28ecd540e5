//go:build !linux

package main

import "errors"

func pin(int) (unpin func() error, err error) {
	return nil, errors.New("confining a cluster to one core needs Linux")
}
