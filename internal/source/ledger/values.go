package ledger

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"

	"github.com/rppm/rppm/internal/schema"
)

// A packed value starts with one of these, or with its length plus tagText.
const (
	tagNull = iota
	tagUUID
	tagText
)

// maxValueBytes is more than an entity can have. The rest of a value is kept only as a hash,
// which still tells keys apart, and still makes a misfit.
const maxValueBytes = schema.MaxIDBytes + 2*schema.MaxNameBytes

func appendValue(to, value []byte, limit int) []byte {
	switch {
	case value == nil:
		return append(to, tagNull)
	case isUUID(value):
		to = append(to, tagUUID)
		for _, group := range uuidGroups {
			to, _ = hex.AppendDecode(to, value[group[0]:group[1]]) // isUUID has checked it
		}
		return to
	case len(value) > limit+sha256.Size:
		sum := sha256.Sum256(value)
		value = append(value[:limit:limit], sum[:]...)
	}
	return append(binary.AppendUvarint(to, uint64(len(value))+tagText), value...)
}

// cutValue returns memory of from, unless the value is a UUID.
func cutValue(from []byte) (value, rest []byte) {
	tag, n := binary.Uvarint(from)
	from = from[n:]
	switch tag {
	case tagNull:
		return nil, from
	case tagUUID:
		value = make([]byte, 0, uuidLength+1)
		for _, group := range uuidGroups {
			size := (group[1] - group[0]) / 2
			value, from = append(hex.AppendEncode(value, from[:size]), '-'), from[size:]
		}
		return value[:uuidLength], from
	}
	return from[: tag-tagText : tag-tagText], from[tag-tagText:]
}

// UUIDs are such common keys that it pays to keep them in 16 bytes.
const uuidLength = 36

var uuidGroups = [...][2]int{{0, 8}, {9, 13}, {14, 18}, {19, 23}, {24, 36}}

func isUUID(value []byte) bool {
	if len(value) != uuidLength {
		return false
	}
	for i, c := range value {
		if i == 8 || i == 13 || i == 18 || i == 23 {
			if c != '-' {
				return false
			}
		} else if (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			return false
		}
	}
	return true
}
