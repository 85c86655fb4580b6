// Package textfile reads text as editors, spreadsheets and Windows save it, and
// returns it as UTF-8 with LF line ends. Every file that users write comes through here.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

// Read returns the text of a file of at most limit bytes. It appends any warning to warnings.
func Read(path string, limit int64, warnings *problem.List) ([]byte, error) {
	data, err := readBytes(path, limit)
	if err != nil {
		return nil, FileProblem(path, err)
	}
	return Decode(path, data, warnings)
}

// FileProblem reports an error about a whole file, naming the file once.
func FileProblem(path string, err error) problem.Problem {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return problem.Problem{File: path, Message: err.Error()}
}

func readBytes(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	var data bytes.Buffer
	if info.Size() <= limit {
		data.Grow(int(info.Size()) + bytes.MinRead)
		if _, err := data.ReadFrom(io.LimitReader(file, limit+1)); err != nil {
			return nil, err
		}
	}
	if max(info.Size(), int64(data.Len())) > limit {
		return nil, fmt.Errorf("the file is too large: the limit is %d KiB", limit>>10)
	}
	return data.Bytes(), nil
}

// Decode is Read for bytes in hand, which it may overwrite.
func Decode(path string, data []byte, warnings *problem.List) ([]byte, error) {
	if order, body := utf16Order(data); order != nil {
		var err error
		if data, err = fromUTF16(body, order); err != nil {
			return nil, at(path, unixLines(data), -1, err.Error())
		}
	}
	data, marked := bytes.CutPrefix(data, []byte("\ufeff"))
	// DOS tools end a file with Ctrl-Z.
	data = unixLines(bytes.TrimSuffix(data, []byte("\x1a")))
	if i := bytes.IndexByte(data, 0); i >= 0 {
		return nil, at(path, data, i, "the file holds a NUL byte, so it is not text that can be read: save it as UTF-8 (from a spreadsheet, as CSV)")
	}
	if utf8.Valid(data) {
		return data, nil
	}
	firstBad, someUTF8 := survey(data)
	if marked || someUTF8 {
		return nil, at(path, data, firstBad, fmt.Sprintf("byte 0x%02X is not UTF-8, though other parts of the file are: save it all as UTF-8", data[firstBad]))
	}
	warnings.Warn(warning.NotUTF8, at(path, data, firstBad, "the file is not UTF-8, and was read as Windows-1252: save it as UTF-8"))
	return fromWindows1252(path, data)
}

// at reports a problem on the line that holds offset; -1 means the last line.
func at(path string, text []byte, offset int, message string) problem.Problem {
	if offset >= 0 {
		text = text[:offset]
	}
	return problem.Problem{File: path, Line: 1 + bytes.Count(text, []byte("\n")), Message: message}
}

// utf16Order goes by the byte-order mark or, without one, by the zero half of an ASCII first character.
func utf16Order(data []byte) (binary.ByteOrder, []byte) {
	switch {
	case len(data) < 2:
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return binary.LittleEndian, data
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return binary.BigEndian, data
	}
	return nil, nil
}

// fromUTF16 fails where library decoders substitute U+FFFD, which would make different ids equal.
func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(data)/2)
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			data = data[2:]
			if len(data) < 2 {
				return text, errCutShort
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(data)))
			if r == utf8.RuneError {
				return text, errors.New("the UTF-16 text holds half of a surrogate pair")
			}
		}
		text = utf8.AppendRune(text, r)
	}
	if len(data) > 0 {
		return text, errCutShort
	}
	return text, nil
}

var errCutShort = errors.New("the UTF-16 text ends in the middle of a character")

func fromWindows1252(path string, data []byte) ([]byte, error) {
	text := make([]byte, 0, len(data)+len(data)/8)
	for i, b := range data {
		r := charmap.Windows1252.DecodeByte(b)
		if r == utf8.RuneError {
			return nil, at(path, data, i, fmt.Sprintf("byte 0x%02X is neither UTF-8 nor Windows-1252: save the file as UTF-8", b))
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}

func survey(data []byte) (firstBad int, someUTF8 bool) {
	firstBad = -1
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		if size > 1 {
			someUTF8 = true
		} else if r == utf8.RuneError && firstBad < 0 {
			firstBad = i
		}
		i += size
	}
	return firstBad, someUTF8
}

func unixLines(data []byte) []byte {
	if bytes.IndexByte(data, '\r') < 0 {
		return data
	}
	text := data[:0]
	for i, b := range data {
		if b != '\r' {
			text = append(text, b)
		} else if i+1 == len(data) || data[i+1] != '\n' {
			text = append(text, '\n')
		}
	}
	return text
}
