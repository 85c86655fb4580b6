package relay

import (
	"encoding/binary"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
)

// A record is one holding. It starts with a key: the table's number and the sizes of from, label and to, in two bytes
// each, and then those three. A byte of these flags follows, and with copyExpires, microseconds since 1970 in eight bytes.
// With no flag, the table no longer has the edge.
const (
	copyPlain = 1 << iota
	copyExpires
	copyUnknown
)

const (
	keyHeadBytes = 8
	// fullFrameBytes is when a frame of edges is sent on.
	fullFrameBytes = 64 << 10
)

// appendKey takes an edge that is well spelt, so its sizes fit. An edge has only one key.
func appendKey(to []byte, table int, edge store.Relationship) []byte {
	for _, number := range [...]int{table, len(edge.From), len(edge.Label), len(edge.To)} {
		to = binary.BigEndian.AppendUint16(to, uint16(number))
	}
	to = append(to, edge.From...)
	to = append(to, edge.Label...)
	return append(to, edge.To...)
}

func appendRecord(to []byte, h source.Holding) []byte {
	var flags byte
	var expires time.Time
	for _, c := range h.Copies {
		switch {
		case c.Unknown || c.Condition != "": // a record has no room for a condition, and no table gives one
			flags |= copyUnknown
		case c.Expires.IsZero():
			flags |= copyPlain
		default:
			flags |= copyExpires
			expires = c.Expires // they are sorted, so the last is the latest
		}
	}
	to = appendKey(to, h.Holder, h.Relationship)
	to = append(to, flags)
	if flags&copyExpires != 0 {
		to = binary.BigEndian.AppendUint64(to, uint64(expires.UnixMicro()))
	}
	return to
}

// A record that has been read shares the memory of its frame.
type record struct {
	source.Holding
	key, whole string
}

// cut reads the record at the start of text, and returns what follows. It uses the room of r's old copies again.
func (r *record) cut(text string, tables int) (rest string, err error) {
	if len(text) < keyHeadBytes {
		return "", malformed("a record is cut short")
	}
	number := func(i int) int { return int(text[2*i])<<8 | int(text[2*i+1]) }
	label := keyHeadBytes + number(1)
	to := label + number(2)
	keyEnd := to + number(3)
	if len(text) <= keyEnd {
		return "", malformed("a record is cut short")
	}
	flags, end := text[keyEnd], keyEnd+1
	if flags&copyExpires != 0 {
		end += 8
	}
	if len(text) < end || number(0) >= tables || flags > copyPlain|copyExpires|copyUnknown {
		return "", malformed("a record is cut short, or has an unknown table or flag")
	}

	r.key, r.whole = text[:keyEnd], text[:end]
	r.Holder = number(0)
	r.Relationship = store.Relationship{From: text[keyHeadBytes:label], Label: text[label:to], To: text[to:keyEnd]}
	r.Copies = r.Copies[:0]
	if flags&copyPlain != 0 {
		r.Copies = append(r.Copies, graph.Copy{})
	}
	if flags&copyExpires != 0 {
		micros := int64(binary.BigEndian.Uint64([]byte(text[keyEnd+1 : end])))
		if micros <= 0 {
			return "", malformed("an expiry is before 1970")
		}
		r.Copies = append(r.Copies, graph.Copy{Terms: store.Terms{Expires: time.UnixMicro(micros).UTC()}})
	}
	if flags&copyUnknown != 0 {
		r.Copies = append(r.Copies, graph.Copy{Unknown: true})
	}
	return text[end:], nil
}

// A packer makes the frames of a copy or a change.
type packer struct {
	// frames are those that are full. The owner may send them, and empty this.
	frames  []byte
	records []byte // for the next frame
	count   uint64
}

func (p *packer) add(h source.Holding) {
	p.records = appendRecord(p.records, h)
	p.added()
}

func (p *packer) addRecord(whole string) {
	p.records = append(p.records, whole...)
	p.added()
}

func (p *packer) added() {
	p.count++
	if len(p.records) >= fullFrameBytes {
		p.closeFrame()
	}
}

func (p *packer) closeFrame() {
	if len(p.records) > 0 {
		p.frames = appendFrame(p.frames, frameEdges, p.records)
		p.records = p.records[:0]
	}
}

// end returns the frames that are left, with the one that ends them.
func (p *packer) end() []byte {
	p.closeFrame()
	return appendFrame(p.frames, frameEnd, binary.BigEndian.AppendUint64(nil, p.count))
}
