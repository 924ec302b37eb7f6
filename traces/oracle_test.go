package traces

import (
	"bytes"
	"encoding/binary"
	"flag"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"slwcache/internal/testenv"
)

// oracleOf writes records with the next access found the slow way.
func oracleOf(seconds uint32, ids ...uint64) string {
	var out []byte
	for i, id := range ids {
		next := slices.Index(ids[i+1:], id)
		if next >= 0 {
			next += i + 2
		}
		out = binary.LittleEndian.AppendUint32(out, seconds)
		out = binary.LittleEndian.AppendUint64(out, id)
		out = binary.LittleEndian.AppendUint32(out, DefaultSize)
		out = binary.LittleEndian.AppendUint64(out, uint64(next))
	}
	return string(out)
}

func TestOracleSampleIsWrittenBackByteForByte(t *testing.T) {
	sample, err := os.ReadFile(testenv.Shared(t, "public/traces/cloudPhysicsIO.oracleGeneral.bin"))
	if err != nil {
		t.Fatal(err)
	}
	rows, _, err := readText(string(sample))
	if err != nil || len(rows) != 113872 || rows[0] != (namedRow{5633898 * time.Second, "0", 42932745, "", 512}) {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
	if converted(t, converted(t, string(sample), CSV), Oracle) != string(sample) {
		t.Error("the file changed on its way through CSV")
	}
}

func TestOracleKeepsChannelsApart(t *testing.T) {
	got := converted(t, "time,channel,piece,viewer\n3.9,a,7,x\n3.9,b,7,x\n3.9,a,7,y\n", Oracle)
	if got != oracleOf(3, 7, 1<<48|7, 7) {
		t.Errorf("wrote %x", got)
	}
	const s = 3 * time.Second
	wantRows(t, []namedRow{{s, "0", 7, "", 1024}, {s, "1", 7, "", 1024}, {s, "0", 7, "", 1024}}, fileWith(t, "trace", got))
}

func TestOracleIDsAndPiecesAreOneToOne(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" && seed.Set("1") != nil {
		t.Fatal("cannot set the seed")
	}
	rapid.Check(t, func(t *rapid.T) {
		ids := rapid.SliceOfN(rapid.SampledFrom([]uint64{0, 1, 1 << 48, 1<<48 | 1, 2 << 48, 3 << 48, 1<<64 - 1}), 1, 20).Draw(t, "ids")
		rows, _, err := readText(oracleOf(1, ids...))
		if err != nil {
			t.Fatal(err)
		}
		for i := range ids {
			if slices.Index(rows, rows[i]) != slices.Index(ids, ids[i]) {
				t.Fatalf("read %v", rows)
			}
		}
	})
}

func TestNextAccessWithMoreIDsThanFitInMemory(t *testing.T) {
	ids, batch := make([]uint64, 9000), make([]Request, 9000)
	for i := range ids {
		ids[i] = uint64(i * i % 1009)
		batch[i].Piece = ids[i]
	}
	var out bytes.Buffer
	w, err := NewWriter(&out, Oracle, nil)
	if err != nil {
		t.Fatal(err)
	}
	w.encoder.(*oracleEncoder).maxIDs = 50
	if w.Write(batch) != nil || w.Close() != nil || out.String() != oracleOf(0, ids...) {
		t.Errorf("wrong records (%v)", w.err)
	}
}

func TestOracleKeepsItsOrderWhenTimeGoesBack(t *testing.T) {
	rows, warnings, err := readText(oracleOf(9, 1) + oracleOf(4, 2))
	if err != nil || rows[1].piece != 2 || rows[1].time != 9*time.Second || len(warnings) != 1 {
		t.Errorf("%v, %v, %v", rows, warnings, err)
	}
}
