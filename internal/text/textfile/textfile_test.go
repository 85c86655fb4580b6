package textfile

import (
	"bytes"
	"path/filepath"
	"testing"
	"unicode/utf8"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/problem"
)

func TestTokens(t *testing.T) {
	for text, want := range map[string]string{"s3cret": "s3cret", "\ufeff s3cret\r\n": "s3cret", "\xff\xfes\x00\r\x00\n\x00": "s", "\n": "", "s3cret two": ""} {
		got, err := ReadToken(filepath.Join(Dir(t, map[string]string{"token": text}), "token"), new(problem.List))
		if Equal(t, got, want); want == "" {
			Fails(t, err, "one token")
			Lacks(t, err.Error(), "s3cret")
		}
	}
}

func TestAFileThatNeverEndsIsRefused(t *testing.T) {
	_, err := Read("/dev/zero", 1<<10, new(problem.List))
	Fails(t, err, "/dev/zero: the file is too large: the limit is 1 KiB")
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb\r", "\xff\xfea\x00=\xd8\x00\xde", "\x00a\x00", "\xef\xbb\xbf\xe9", "caf\xe9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode("f", bytes.Clone(data), new(problem.List)); err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00")) {
			t.Fatalf("got %q", text)
		}
	})
}
