// pause_ffmpeg TRANSPORT URL writes the pictures of a stream to standard output.
// A byte on standard input pauses it, with the call behind ffplay's space bar,
// and the next one resumes it.
#include <libavcodec/avcodec.h>
#include <libavformat/avformat.h>
#include <poll.h>
#include <unistd.h>

static int must(int result, const char *what) {
	if (result >= 0) return result;
	fprintf(stderr, "%s: %s\n", what, av_err2str(result));
	exit(1);
}

static void await_key(void) {
	char key;
	if (read(STDIN_FILENO, &key, 1) != 1) exit(0);
}

static void show(const AVFrame *frame) {
	for (int plane = 0; plane < 3; plane++) {
		int halved = plane > 0;
		for (int y = 0; y < frame->height >> halved; y++)
			fwrite(frame->data[plane] + y * frame->linesize[plane], 1, frame->width >> halved, stdout);
	}
	fflush(stdout);
}

int main(int argc, char **argv) {
	if (argc != 3) return 2;
	av_log_set_level(AV_LOG_ERROR);
	AVDictionary *options = NULL;
	av_dict_set(&options, "rtsp_transport", argv[1], 0);
	av_dict_set(&options, "analyzeduration", "500000", 0);
	av_dict_set(&options, "fpsprobesize", "0", 0);
	AVFormatContext *input = NULL;
	must(avformat_open_input(&input, argv[2], NULL, &options), "open");
	must(avformat_find_stream_info(input, NULL), "probe");

	const AVCodec *codec;
	int video = must(av_find_best_stream(input, AVMEDIA_TYPE_VIDEO, -1, -1, &codec, 0), "find video");
	AVCodecContext *decoder = avcodec_alloc_context3(codec);
	must(avcodec_parameters_to_context(decoder, input->streams[video]->codecpar), "configure decoder");
	must(avcodec_open2(decoder, codec, NULL), "open decoder");

	AVPacket *packet = av_packet_alloc();
	AVFrame *frame = av_frame_alloc();
	for (;; av_packet_unref(packet)) {
		if (poll(&(struct pollfd){.fd = STDIN_FILENO, .events = POLLIN}, 1, 0) > 0) {
			await_key();
			must(av_read_pause(input), "pause");
			await_key();
			must(av_read_play(input), "resume");
		}
		must(av_read_frame(input, packet), "read");
		if (packet->stream_index != video) continue;
		must(avcodec_send_packet(decoder, packet), "decode");
		while (avcodec_receive_frame(decoder, frame) == 0) show(frame);
	}
}
