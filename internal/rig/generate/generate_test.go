package main

import (
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestTheGeneratedFilesAreUpToDate(t *testing.T) {
	for path, want := range Must(generate())(t) {
		if Must(read(path))(t) != want {
			t.Errorf("%s is out of date; run: make generate", path)
		}
	}
}
