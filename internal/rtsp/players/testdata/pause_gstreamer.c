// pause_gstreamer PIPELINE... is gst-launch-1.0 with a pause key: a byte on
// standard input pauses the pipeline, and the next one resumes it.
#include <gst/gst.h>
#include <stdio.h>

static GstBusSyncReply complain(GstBus *bus, GstMessage *message, gpointer unused) {
	if (message->type == GST_MESSAGE_ERROR || message->type == GST_MESSAGE_WARNING)
		fprintf(stderr, "%s\n", gst_structure_to_string(gst_message_get_structure(message)));
	return GST_BUS_DROP;
}

int main(int argc, char **argv) {
	gst_init(&argc, &argv);
	GError *error = NULL;
	GstElement *pipeline = gst_parse_launchv((const gchar **)argv + 1, &error);
	if (error) {
		fprintf(stderr, "%s\n", error->message);
		return 1;
	}
	gst_bus_set_sync_handler(gst_element_get_bus(pipeline), complain, NULL, NULL);
	gboolean playing = FALSE;
	do {
		playing = !playing;
		gst_element_set_state(pipeline, playing ? GST_STATE_PLAYING : GST_STATE_PAUSED);
	} while (getchar() != EOF);
	return 0;
}
