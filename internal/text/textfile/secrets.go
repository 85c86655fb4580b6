package textfile

import (
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxTokenBytes fits in any server's limit on a header.
	maxTokenBytes = 4 << 10
	// maxPEMBytes holds a whole system's trusted roots.
	maxPEMBytes = 4 << 20
)

// ReadPEM returns the text of certificates or a key.
func ReadPEM(path string, warnings *problem.List) ([]byte, error) {
	return Read(path, maxPEMBytes, warnings)
}

// ReadToken returns the one word in a file. Its errors never quote the file.
func ReadToken(path string, warnings *problem.List) (string, error) {
	text, err := Read(path, maxTokenBytes, warnings)
	if err != nil {
		return "", err
	}
	words := strings.Fields(string(text))
	if len(words) != 1 {
		return "", problem.Problem{File: path, Message: "a token file holds one token, with no spaces in it; make one with: openssl rand -hex 32"}
	}
	return words[0], nil
}
