// Package testkit holds the few helpers that tests share.
package testkit

import (
	"errors"
	"log/slog"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
)

// Quiet is a log that keeps nothing.
var Quiet = slog.New(slog.DiscardHandler)

// OK stops the test on an error. A missing program skips it instead, except in CI.
func OK(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, harness.ErrMissing) && os.Getenv("CI") == "" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
}

// Must is OK for a call with a result: Must(f())(t).
func Must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		OK(t, err)
		return value
	}
}

// Equal takes an empty slice or map for a nil one, at the top level.
func Equal[T any](t testing.TB, got, want T) {
	t.Helper()
	g, w := reflect.ValueOf(&got).Elem(), reflect.ValueOf(&want).Elem()
	if (g.Kind() == reflect.Slice || g.Kind() == reflect.Map) && g.Len()+w.Len() == 0 {
		return
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("\n got: %+v\nwant: %+v", got, want)
	}
}

// Contains checks that text holds each part.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("missing %q in:\n%s", part, text)
		}
	}
}

// Lacks checks that text holds none of the parts.
func Lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Fatalf("found %q in:\n%s", part, text)
		}
	}
}

// Fails checks that there is an error, and that its text holds each part.
func Fails(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error; want one with %q", parts)
	}
	Contains(t, err.Error(), parts...)
}

// Is checks for an error of one kind.
func Is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v; want %v", err, want)
	}
}

// Eventually waits for something that must happen. Its limit only ends a test that has failed.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !happened(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for this: %s", what)
		}
	}
}

// Dir returns a temporary folder that holds the files.
func Dir(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	OK(t, harness.WriteFiles(dir, files))
	return dir
}
