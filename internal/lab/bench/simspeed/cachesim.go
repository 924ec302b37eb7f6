package simspeed

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
)

// agreement is how near two miss ratios must be: cachesim prints four decimals.
const agreement = 0.51e-4

var cachesimResult = regexp.MustCompile(`(\d+) req, miss ratio ([0-9.]+)`)

// cachesimCommand simulates one cache, whose size is in pieces. It leaves a file
// in the folder that it runs in.
func cachesimCommand(program, file, policy string, size int64) []string {
	return []string{
		program, file, "oracleGeneral", policy, fmt.Sprint(size),
		"--ignore-obj-size=1", "--num-thread=1", "--output=result", "--print-head-req=0",
	}
}

func parseCachesim(output []byte) (requests int64, missRatio float64, err error) {
	found := cachesimResult.FindSubmatch(output)
	if found == nil {
		return 0, 0, errors.New("it has no miss ratio; is this libCacheSim's cachesim?")
	}
	if requests, err = strconv.ParseInt(string(found[1]), 10, 64); err != nil {
		return 0, 0, err
	}
	missRatio, err = strconv.ParseFloat(string(found[2]), 64)
	return requests, missRatio, err
}

// checkLRU proves that the two simulators count alike.
func checkLRU(ours, theirs float64) error {
	if math.Abs(ours-theirs) > agreement {
		return fmt.Errorf("the miss ratios of lru differ: %.4f here, %.4f in cachesim", ours, theirs)
	}
	return nil
}
